packages_sources = files(
  'access.c',
  'accounts.c',
  'document.c',
  'filter.c',
  'json-text.c',
  'manifest-confinement.c',
  'manifest-permissions.c',
  'manifest-runtime.c',
  'manifest-services.c',
  'manifest.c',
  'nearest.c',
  'package-files.c',
  'package.c',
  'pipeline.c',
  'place.c',
  'registry.c',
  'scan.c',
  'values.c',
)

packages = declare_dependency(
  link_with: static_library('packages', packages_sources, dependencies: [core, json, systemd, threads]),
  dependencies: [core, json, systemd, threads],
)
