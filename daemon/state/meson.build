state = declare_dependency(
  link_with: static_library('state', 'directory.c', 'format.c', 'store.c', dependencies: core),
  dependencies: core,
)
