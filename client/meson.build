subdir('shared')
subdir('command')
