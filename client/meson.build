subdir('shared')
subdir('agent')
subdir('command')
subdir('python')
