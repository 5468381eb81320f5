subdir('core')
subdir('packages')
subdir('zygote')
subdir('process')
