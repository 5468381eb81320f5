
test('bus-json', executable('test-bus-json', 'test-bus-json.c', dependencies: [client_shared, cmocka]))
