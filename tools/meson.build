dump_keys = executable('dump-keys', 'dump-keys.c', dependencies: manifest, build_by_default: cmocka.found())
if cmocka.found() and not meson.is_cross_build()
  test('keys-up-to-date', find_program('update-keys.py'), args: ['--check', '--dump', dump_keys])
endif
