
executable('fuzz-zygote', 'fuzz-zygote.c', dependencies: zygote_protocol, link_args: '-fsanitize=fuzzer')
