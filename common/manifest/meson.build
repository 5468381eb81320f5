manifest_sources = files(
  'accounts.c',
  'config.c',
  'document.c',
  'filter.c',
  'json-text.c',
  'keys.c',
  'manifest-confinement.c',
  'manifest-keys.c',
  'manifest-listen.c',
  'manifest-permissions.c',
  'manifest-runtime.c',
  'manifest-services.c',
  'manifest.c',
  'package-files.c',
  'package.c',
  'trusted-file.c',
  'values.c',
)

manifest = declare_dependency(
  link_with: static_library('manifest', manifest_sources, dependencies: [protocol, json, threads]),
  dependencies: [protocol, json, threads],
)
