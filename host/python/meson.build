python_executable = get_option('python-executable')
if python_executable == ''
  # In a cross build, pkg-config's answer leads into the sysroot.
  python_prefix = meson.is_cross_build() ? '/usr' : python.get_variable(pkgconfig: 'exec_prefix')
  python_executable = python_prefix / 'bin/python' + python.version()
endif

shared_module(
  'runtime-python',
  'runtime.c',
  name_prefix: '',
  c_args: [
    '-DPYTHON_EXECUTABLE="@0@"'.format(python_executable),
    '-DPKGLIBDIR_TO_PYTHONDIR="@0@"'.format(pkglib_to_pythondir),
  ],
  include_directories: top,
  dependencies: python_embed.as_system(),
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: pkglibdir,
)
