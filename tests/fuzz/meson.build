executable('fuzz-zygote', 'fuzz-zygote.c', dependencies: protocol, link_args: '-fsanitize=fuzzer')
executable('fuzz-manifest', 'fuzz-manifest.c', dependencies: manifest, link_args: '-fsanitize=fuzzer')
executable('fuzz-state', 'fuzz-state.c', dependencies: [state, manifest], link_args: '-fsanitize=fuzzer')
executable(
  'fuzz-intent',
  'fuzz-intent.c',
  '../unit/messages.c',
  dependencies: [codec, manifest],
  link_args: '-fsanitize=fuzzer',
)
