subdir('core')

test('bus-json', executable('test-bus-json', 'test-bus-json.c', dependencies: [client_shared, cmocka]))

foreach name : ['host-identity', 'host-output', 'zygote-protocol']
  test(name, executable('test-' + name, 'test-' + name + '.c', dependencies: [process, cmocka]))
endforeach

scratch = declare_dependency(
  link_with: static_library('scratch', 'scratch.c', dependencies: [core, cmocka]),
  dependencies: cmocka,
)
foreach name : ['config', 'document', 'log', 'manifest', 'registry']
  test(name, executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [daemon_support, scratch]))
endforeach

test(
  'libactivity-intent',
  executable(
    'test-libactivity-intent',
    'test-libactivity-intent.c',
    objects: libactivity.extract_objects('intent.c', 'intent-extras.c', 'util.c', 'value.c'),
    dependencies: [libactivity_dep.partial_dependency(includes: true), base_fallible, cmocka],
  ),
)
test('text', executable('test-text', 'test-text.c', dependencies: [base, cmocka]))
test('victim', executable('test-victim', 'test-victim.c', dependencies: [core, cmocka]))
test('codec', executable('test-codec', 'test-codec.c', 'messages.c', dependencies: [codec, manifest, cmocka]))
