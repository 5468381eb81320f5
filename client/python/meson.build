# pkg-config names the system's Python. The python3 on PATH may be another.
python = dependency('python3', version: '>= 3.11', method: 'pkg-config', required: get_option('python'))
python_embed = dependency('python3-embed', method: 'pkg-config', required: get_option('python'))
have_python = python.found() and python_embed.found()
if not have_python
  subdir_done()
endif

# A relative folder can move with the prefix, so the runtime and the extension then use relative paths.
pythondir = get_option('pythondir')
if pythondir.startswith('/')
  pkglib_to_pythondir = pythondir
  python_rpath = prefix / libdir
else
  pkglib_to_pythondir = pkglib_to_prefix / pythondir
  python_rpath = '$ORIGIN/..'
  foreach part : pythondir.split('/')
    python_rpath = python_rpath / '..'
  endforeach
  python_rpath = python_rpath / libdir
endif

shared_module(
  '_native',
  'native/connection.c',
  'native/context.c',
  'native/endpoint.c',
  'native/handle.c',
  'native/job.c',
  'native/loop.c',
  'native/marshal.c',
  'native/message.c',
  'native/module.c',
  'native/service.c',
  'native/watch.c',
  name_prefix: '',
  dependencies: [python.as_system(), client_shared, libactivity_dep],
  link_args: '-Wl,--as-needed',
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: pythondir / 'activity',
  install_rpath: prefix == '/usr' ? '' : python_rpath,
)

install_data(
  'activity/__init__.py',
  'activity/_context.py',
  'activity/_errors.py',
  'activity/_host.py',
  'activity/_intent.py',
  'activity/_jobs.py',
  'activity/_native.pyi',
  'activity/_object.py',
  'activity/_proxy.py',
  'activity/_runtime.py',
  'activity/_service.py',
  'activity/_types.py',
  'activity/_worker.py',
  'activity/py.typed',
  install_dir: pythondir / 'activity',
)
