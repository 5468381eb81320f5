dump_keys = executable('dump-keys', 'dump-keys.c', dependencies: manifest)
test('keys-up-to-date', find_program('update-keys.py'), args: ['--check', '--dump', dump_keys])
