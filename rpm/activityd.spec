%bcond_without python

Name:           activityd
Version:        1.0.0
Release:        1%{?dist}
Summary:        Service manager that runs services for as long as they are needed
License:        MIT
Source0:        %{name}-%{version}.tar.xz

BuildRequires:  gcc
BuildRequires:  meson >= 0.56
BuildRequires:  pkgconfig(cmocka)
BuildRequires:  pkgconfig(json-c) >= 0.15
BuildRequires:  pkgconfig(libsystemd) >= 248
BuildRequires:  pkgconfig(sqlite3)
BuildRequires:  scdoc
BuildRequires:  systemd-rpm-macros
BuildRequires:  uthash-devel
%if %{with python}
BuildRequires:  python3-devel >= 3.11
%endif

Requires:       %{name}-libs%{?_isa} = %{version}-%{release}
Requires:       dbus
# The daemon loads it on demand, so rpm does not find this dependency by itself.
Requires:       sqlite-libs%{?_isa}
Recommends:     polkit

# Runtime modules and example services are plugins, not libraries to link with.
%global __provides_exclude_from ^%{_libdir}/activityd/

%global about %{expand:
activityd brings Android's service model to D-Bus. A service is started with
an intent or bound by clients, and lives exactly as long as one of the two
holds. It works beside systemd.}

%description %{about}

This package contains the daemon and the activityctl command.

%package libs
Summary:        Library for the clients and services of activityd

%description libs %{about}

This package contains the shared library.

%package devel
Summary:        Development files for libactivity
Requires:       %{name}-libs%{?_isa} = %{version}-%{release}

%description devel %{about}

This package contains the header and the pkg-config file.

%if %{with python}
%package -n python3-activity
Summary:        Python clients and services for activityd
Requires:       %{name}-libs%{?_isa} = %{version}-%{release}

%description -n python3-activity %{about}

This package contains the Python module and the runtime for Python services.
%endif

%package examples
Summary:        Example services for activityd
Requires:       %{name}%{?_isa} = %{version}-%{release}

%description examples %{about}

This package contains example packages. None is enabled.

%prep
%autosetup

%build
%meson \
    -Dpython=%{?with_python:enabled}%{!?with_python:disabled} \
    %{?with_python:-Dpythondir=%{python3_sitearch}} \
    -Dsystemdsystemunitdir=%{_unitdir} \
    -Dsystemduserunitdir=%{_userunitdir} \
    -Dzshcompletiondir=%{_datadir}/zsh/site-functions
%meson_build

%install
%meson_install
mkdir -p %{buildroot}%{_sysconfdir}/activityd/packages %{buildroot}%{_datadir}/activityd/packages

%check
%meson_test

%post
%systemd_post activityd.service
%systemd_user_post activity-agent.service

%preun
%systemd_preun activityd.service
%systemd_user_preun activity-agent.service

# A restart would end the hosts. On this signal each daemon executes its new file, and they stay.
%postun
if [ "$1" -ge 1 ] && [ -d /run/systemd/system ]; then
    systemctl kill --kill-who=main --signal=USR2 activityd.service 2>/dev/null || :
    for uid in $(systemctl list-units --state=running --plain --no-legend 'user@*.service' |
        sed 's/^user@\([0-9]*\).*/\1/'); do
        systemctl --user --machine="$uid@" kill --kill-who=main --signal=USR2 activityd.service 2>/dev/null || :
    done
fi

# Another package has added, changed or removed a manifest.
%transfiletriggerin -- %{_datadir}/activityd/packages
systemctl kill --kill-who=main --signal=HUP activityd.service 2>/dev/null || :

%transfiletriggerpostun -- %{_datadir}/activityd/packages
systemctl kill --kill-who=main --signal=HUP activityd.service 2>/dev/null || :

%files
%doc README.md docs/*.md
%dir %{_sysconfdir}/activityd
%dir %{_sysconfdir}/activityd/packages
%{_bindir}/*
%{_libdir}/activityd/
%exclude %{_libdir}/activityd/examples
%{?with_python:%exclude %{_libdir}/activityd/runtime-python.so}
%{_datadir}/activityd/
%exclude %{_datadir}/activityd/examples
%{_datadir}/bash-completion/
%{_datadir}/dbus-1/*/org.activityd.*
%{_datadir}/polkit-1/actions/org.activityd.policy
%{_datadir}/zsh/
%{_mandir}/man*/*
%{_unitdir}/*
%{_userunitdir}/*

%files libs
%license LICENSE
%{_libdir}/libactivity*.so.*

%files devel
%{_includedir}/*
%{_libdir}/libactivity*.so
%{_libdir}/pkgconfig/*.pc

%if %{with python}
%files -n python3-activity
%{_libdir}/activityd/runtime-python.so
%{python3_sitearch}/activity/
%endif

%files examples
%{_libdir}/activityd/examples/
%{_datadir}/activityd/examples/

%changelog
* Sun Dec 20 2026 Activityd maintainers <maintainers@users.noreply.activityd.example> - 1.0.0-1
- Initial release.
