protocol = declare_dependency(
  link_with: static_library('protocol', 'zygote.c', dependencies: base),
  dependencies: base,
)
