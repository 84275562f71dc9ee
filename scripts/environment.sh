# Sourced by the other scripts. Moves to the checkout and defines their set-up steps.
set -eu
cd "$(dirname "$0")/.."
VENV="${L1DEBLUR_VENV:-$PWD/.venv}"

# What Qt and OpenGL need on Debian and Ubuntu, with a virtual screen.
VIEWER_PACKAGES="xvfb xauth libgl1-mesa-dri libglx-mesa0 libegl1 libgl1 libxkbcommon-x11-0
libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xinerama0 libxcb-image0
libxcb-render-util0 libxcb-randr0 libdbus-1-3 libfontconfig1 fonts-dejavu-core"

# install_project EXTRAS: the checkout with those extras, in $VENV, first on the PATH.
install_project() {
    if [ ! -x "$VENV/bin/pip" ]; then
        python="${PYTHON:-python3}"
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "Python 3.11 or later is needed. Name one like this: PYTHON=python3.13 $0" >&2
            exit 1
        fi
        "$python" -m venv "$VENV"
    fi
    export PATH="$VENV/bin:$PATH"
    stamp="$VENV/installed-$1"
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into $VENV" >&2
        # uv is several times faster, but only pip reads the proxy or mirror in pip's settings.
        { pip install -q --disable-pip-version-check uv &&
            uv pip install -q --python "$VENV/bin/python" --compile-bytecode -e ".[$1]"; } ||
            pip install -q --disable-pip-version-check -e ".[$1]"
        cp pyproject.toml "$stamp"
    fi
}

# with_screen COMMAND...: run it on the user's screen, or on a virtual one where there is none.
with_screen() {
    if [ "$(uname)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; then
        "$@"
        return
    fi
    install_viewer_packages
    if command -v xvfb-run >/dev/null; then
        QT_QPA_PLATFORM=xcb xvfb-run -a -s "-screen 0 1600x1000x24" "$@"
    else
        "$@"
    fi
}

install_viewer_packages() {
    if ! command -v dpkg-query >/dev/null; then
        command -v xvfb-run >/dev/null || echo "The viewer needs Xvfb and Mesa: install them." >&2
        return
    fi
    missing=""
    for package in $VIEWER_PACKAGES; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" ||
            missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    if [ "$(id -u)" = 0 ]; then
        as_root=""
    elif sudo -n true 2>/dev/null; then
        as_root="sudo -n"
    else
        echo "The viewer needs packages that only an administrator can install:" >&2
        echo "  sudo apt-get update && sudo apt-get install -y$missing" >&2
        return
    fi
    echo "Installing$missing" >&2
    $as_root apt-get update -qq || true # One broken source must not hide the others.
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends $missing >/dev/null
}
