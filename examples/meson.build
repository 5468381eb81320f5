subdir('c')

if have_python
  install_data(
    'numpy/numpy_echo.py',
    'numpy/org.activityd.example.numpy.json',
    'player/org.activityd.example.player.json',
    'player/player.py',
    install_dir: pkgdatadir / 'examples',
  )
endif
