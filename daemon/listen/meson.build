listen_sources = files('listener-file.c', 'listener-socket.c', 'listener.c', 'relay-access.c', 'relay-link.c', 'relay.c')
