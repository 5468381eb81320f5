client_shared = declare_dependency(
  link_with: static_library(
    'client-shared',
    'bus-json.c',
    'scratch-message.c',
    dependencies: [base_fallible, json],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  ),
  dependencies: [base_fallible, json],
)
