executable('fuzz-zygote', 'fuzz-zygote.c', dependencies: zygote_protocol, link_args: '-fsanitize=fuzzer')
executable('fuzz-manifest', 'fuzz-manifest.c', dependencies: packages, link_args: '-fsanitize=fuzzer')
