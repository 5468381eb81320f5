pkglib_to_prefix = []
foreach part : pkglibdir.split('/')
  pkglib_to_prefix += '..'
endforeach
python_executable = python.get_variable('exec_prefix') / 'bin/python' + python.version()

shared_module(
  'runtime-python',
  'runtime.c',
  name_prefix: '',
  c_args: [
    '-DPYTHON_EXECUTABLE="@0@"'.format(python_executable),
    '-DPKGLIBDIR_TO_PYTHONDIR="@0@"'.format('/'.join(pkglib_to_prefix) / pythondir),
  ],
  include_directories: top,
  dependencies: python_embed.as_system(),
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: pkglibdir,
)
