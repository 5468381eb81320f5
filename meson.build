project(
  'activityd',
  'c',
  version: '1.0.0',
  license: 'MIT',
  meson_version: '>= 0.56.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')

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
if cc.sizeof('long') == 4
  add_project_arguments('-D_TIME_BITS=64', language: 'c')
endif

# The result names each file by its place in the source, so that it does not depend on where it was built. A
# distribution that passes its own -g maps the debugging information itself.
build_to_source = run_command(
  'realpath',
  '--relative-to=' + meson.project_build_root(),
  meson.project_source_root(),
  check: true,
).stdout().strip()
path_maps = ['-fmacro-prefix-map=@0@/='.format(build_to_source)]
sysroot = meson.get_external_property('sys_root', '')
if sysroot != ''
  path_maps += '-ffile-prefix-map=@0@='.format(sysroot)
endif
if get_option('debug')
  path_maps += [
    '-fdebug-prefix-map=@0@/='.format(build_to_source),
    '-fdebug-prefix-map=@0@=.'.format(meson.project_build_root()),
  ]
endif
add_project_arguments(cc.get_supported_arguments(path_maps), language: 'c')

add_project_link_arguments('-Wl,-z,relro,-z,now', language: 'c')
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
  add_project_link_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

systemd_version = '>= 248'
systemd = dependency('libsystemd', version: systemd_version)
json = dependency('json-c', version: '>= 0.15')
threads = dependency('threads')
dl = cc.has_function('dlopen') ? declare_dependency() : cc.find_library('dl')
cmocka = dependency('cmocka', required: get_option('tests'))
# Only SQLite's header is used. The daemon loads the library when a package asks for persistent jobs.
sqlite = dependency('sqlite3', version: '>= 3.24', required: get_option('sqlite'))
have_sqlite = sqlite.found()
sqlite = sqlite.partial_dependency(compile_args: true, includes: true)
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
pkglib_to_prefix = []
foreach part : pkglibdir.split('/')
  pkglib_to_prefix += '..'
endforeach
pkglib_to_prefix = '/'.join(pkglib_to_prefix)
bin_rpath = prefix == '/usr' ? '' : '$ORIGIN' / bin_to_prefix / libdir
pkglib_rpath = prefix == '/usr' ? '' : '$ORIGIN/..'

build_config = configuration_data()
build_config.set_quoted('VERSION', meson.project_version())
build_config.set_quoted('BIN_TO_PKGLIBDIR', bin_to_prefix / pkglibdir)
build_config.set_quoted('BIN_TO_PKGDATADIR', bin_to_prefix / pkgdatadir)
build_config.set_quoted('BIN_TO_INCLUDEDIR', bin_to_prefix / get_option('includedir'))
build_config.set_quoted('PKGCONFDIR', prefix / get_option('sysconfdir') / 'activityd')
build_config.set10('HAVE_SQLITE', have_sqlite)

# common/base/missing.h has a stand-in for each of these.
foreach name, header : {
  'GRND_INSECURE': 'sys/random.h',
  'P_PIDFD': 'sys/wait.h',
  'TEMP_FAILURE_RETRY': 'unistd.h',
  'arc4random': 'stdlib.h',
  'closefrom': 'unistd.h',
  'malloc_trim': 'malloc.h',
  'mallopt': 'malloc.h',
  'mount_setattr': 'sys/mount.h',
  'move_mount': 'sys/mount.h',
  'open_tree': 'sys/mount.h',
  'pidfd_open': 'sys/pidfd.h',
  'scandirat': 'dirent.h',
  'sigabbrev_np': 'string.h',
}
  have = not get_option('force-stand-ins') and cc.has_header_symbol(header, name, args: '-D_GNU_SOURCE')
  build_config.set10('HAVE_' + name.to_upper(), have)
endforeach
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
