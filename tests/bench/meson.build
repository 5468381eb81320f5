# Built with the tests, so that they keep compiling. tests/bench/run asks for them by name.
executable('driver', 'driver.c', dependencies: libactivity_dep, build_by_default: cmocka.found())
executable('peer', 'peer.c', dependencies: systemd, build_by_default: cmocka.found())
