if cmocka.found()
  subdir('unit')
endif
# The integration tests' programs print the names of errors, which takes glibc 2.32.
if cmocka.found() and not meson.is_cross_build() and cc.has_function('strerrorname_np')
  subdir('integration')
endif
subdir('bench')
if get_option('fuzz')
  subdir('fuzz')
endif
