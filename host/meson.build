subdir('zygote')
subdir('command')
subdir('debug')
subdir('relay')
if have_python
  subdir('python')
endif
