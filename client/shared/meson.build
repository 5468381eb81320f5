client_shared = declare_dependency(
  link_with: static_library(
    'client-shared',
    'bus-json.c',
    'scratch-message.c',
    include_directories: top,
    dependencies: [systemd, json],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  ),
  include_directories: top,
  dependencies: [systemd, json],
)
