# The tests take CORE_SETTINGS_DEFAULT from the table of the configuration's keys, which is in manifest.
core_testing = declare_dependency(
  link_with: static_library('core-testing', 'fake.c', 'journal.c', 'random.c', dependencies: [core, manifest, cmocka]),
  dependencies: [core, manifest, cmocka],
)

foreach topic : [
  'bind',
  'cache',
  'death',
  'foreground',
  'importance',
  'importance-random',
  'jobs',
  'jobs-random',
  'lifecycle',
  'limits',
  'recovery',
  'shutdown',
  'start',
]
  test('core-' + topic, executable('test-core-' + topic, 'test-core-' + topic + '.c', dependencies: core_testing))
endforeach

test('record', executable('test-record', 'test-record.c', dependencies: core_testing))

model = files('model-clients.c', 'model-hosts.c', 'model-starts.c')
test('core-random', executable('test-core-random', 'test-core-random.c', model, dependencies: core_testing))

test(
  'state',
  executable(
    'test-state',
    'test-state.c',
    c_args: '-DSTATE_V1="@0@"'.format(meson.current_source_dir() / 'state-v1'),
    dependencies: [core_testing, state],
  ),
)
