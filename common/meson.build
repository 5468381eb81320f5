subdir('base')
subdir('protocol')
subdir('manifest')

package_runtime = declare_dependency(
  link_with: static_library('package-runtime', 'manifest/package-runtime.c', dependencies: manifest),
  dependencies: manifest,
)
