subdir('core')

test('bus-json', executable('test-bus-json', 'test-bus-json.c', dependencies: [client_shared, cmocka]))

foreach name : ['host-identity', 'host-output', 'zygote-protocol']
  test(name, executable('test-' + name, 'test-' + name + '.c', dependencies: [process, cmocka]))
endforeach
