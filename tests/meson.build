if cmocka.found()
  subdir('unit')
  subdir('integration')
endif
if get_option('fuzz')
  subdir('fuzz')
endif
