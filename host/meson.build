subdir('zygote')
subdir('command')
subdir('debug')
if have_python
  subdir('python')
endif
