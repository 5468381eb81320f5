protocol = declare_dependency(
  link_with: static_library('protocol', 'relay.c', 'zygote.c', dependencies: base),
  dependencies: base,
)
