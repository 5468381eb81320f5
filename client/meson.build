subdir('shared')
subdir('command')
subdir('python')
