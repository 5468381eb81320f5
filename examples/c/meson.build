example_libdir = pkglibdir / 'examples'
example_datadir = pkgdatadir / 'examples'
example_rpath = prefix == '/usr' ? '' : '$ORIGIN/../..'

# A manifest names its library relative to its own folder.
example_manifest = []
foreach part : example_datadir.split('/')
  example_manifest += '..'
endforeach
example_manifest = {'LIBRARIES': '/'.join(example_manifest) / example_libdir}

foreach name, package : {'echo': 'org.activityd.example', 'primes': 'org.activityd.example.primes'}
  shared_module(
    name,
    name + '.c',
    dependencies: [libactivity_dep, threads],
    install: true,
    install_dir: example_libdir,
    install_rpath: example_rpath,
  )
  configure_file(
    input: package + '.json.in',
    output: package + '.json',
    configuration: example_manifest,
    install_dir: example_datadir,
  )
endforeach

executable(
  'echo-client',
  'echo-client.c',
  dependencies: libactivity_dep,
  install: true,
  install_dir: example_libdir,
  install_rpath: example_rpath,
)
