core_testing = declare_dependency(
  link_with: static_library('core-testing', 'journal.c', 'random.c', dependencies: [core, cmocka]),
  dependencies: [core, cmocka],
)

model = files('model-clients.c', 'model-hosts.c', 'model-starts.c')
test('core-random', executable('test-core-random', 'test-core-random.c', model, dependencies: core_testing))
