if cmocka.found()
  subdir('unit')
  subdir('integration')
endif
subdir('bench')
if get_option('fuzz')
  subdir('fuzz')
endif
