process_args = ['-DPKGLIBDIR_TO_PREFIX="@0@"'.format(pkglib_to_prefix)]
if get_option('b_sanitize') != 'none'
  process_args += '-DSANITIZED'
endif

process_dependencies = [core, daemon_support, package_runtime, systemd, threads]
process = declare_dependency(
  link_with: static_library(
    'process',
    files(
      'cgroup-tree.c',
      'child-rank.c',
      'child-spawn.c',
      'child.c',
      'family.c',
      'launch-message.c',
      'launcher.c',
      'lines.c',
      'output.c',
      'pool.c',
      'pressure.c',
      'primer.c',
      'specialize.c',
      'supervisor.c',
      'uids.c',
      'worker.c',
    ),
    c_args: process_args,
    dependencies: process_dependencies,
  ),
  dependencies: process_dependencies,
)
