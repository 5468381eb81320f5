if cmocka.found()
  subdir('unit')
endif
if get_option('fuzz')
  subdir('fuzz')
endif
