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
