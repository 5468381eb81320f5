project(
  'activityd',
  'c',
  version: '1.0.0',
  license: 'MIT',
  meson_version: '>= 1.0.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'werror=true', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
fs = import('fs')

add_project_arguments(
  '-D_GNU_SOURCE',
  cc.get_supported_arguments(
    '-Wno-unused-parameter',
    '-Wformat=2',
    '-Wmissing-prototypes',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wvla',
    '-fstack-protector-strong',
  ),
  language: 'c',
)
add_project_link_arguments('-Wl,-z,relro,-z,now', language: 'c')
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
  add_project_link_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

systemd = dependency('libsystemd', version: '>= 252')
json = dependency('json-c', version: '>= 0.15')
threads = dependency('threads')
cmocka = dependency('cmocka', required: get_option('tests'))
cc.has_header('uthash.h', required: true)

# Programs find libactivity and each other relative to their own file, so an installed tree can move.
prefix = get_option('prefix')
bindir = get_option('bindir')
libdir = get_option('libdir')
pkglibdir = libdir / 'activityd'
pkgdatadir = get_option('datadir') / 'activityd'
bin_to_prefix = []
foreach part : bindir.split('/')
  bin_to_prefix += '..'
endforeach
bin_to_prefix = '/'.join(bin_to_prefix)
bin_rpath = prefix == '/usr' ? '' : '$ORIGIN' / bin_to_prefix / libdir
pkglib_rpath = prefix == '/usr' ? '' : '$ORIGIN/..'

build_config = configuration_data()
build_config.set_quoted('VERSION', meson.project_version())
build_config.set_quoted('BIN_TO_PKGLIBDIR', bin_to_prefix / pkglibdir)
build_config.set_quoted('BIN_TO_PKGDATADIR', bin_to_prefix / pkgdatadir)
build_config.set_quoted('BIN_TO_INCLUDEDIR', bin_to_prefix / get_option('includedir'))
build_config.set_quoted('PKGCONFDIR', prefix / get_option('sysconfdir') / 'activityd')
configure_file(output: 'build-config.h', configuration: build_config)

top = include_directories('.')

subdir('interfaces')
subdir('common')
subdir('client')
subdir('host')
subdir('daemon')
subdir('units')
subdir('docs')
if get_option('examples')
  subdir('examples')
endif
subdir('tools')
subdir('tests')
