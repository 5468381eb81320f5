subdir('base')
subdir('protocol')
subdir('manifest')
