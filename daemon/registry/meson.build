registry = declare_dependency(
  link_with: static_library('registry', 'access.c', 'pipeline.c', 'registry.c', 'scan.c', dependencies: manifest),
  dependencies: manifest,
)
