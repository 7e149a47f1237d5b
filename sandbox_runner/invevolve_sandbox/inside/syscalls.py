"""The seccomp filters. They are compiled once per worker, so that a child only has to load them."""

import errno
import os
import termios
from collections.abc import Iterable

import pyseccomp as seccomp

from invevolve_sandbox.inside import kernel

_COMPUTE = """
    brk mmap munmap mremap mprotect madvise mincore msync membarrier mbind get_mempolicy futex
    rseq set_robust_list set_tid_address arch_prctl sched_yield sched_getaffinity getcpu
    sched_getparam sched_getscheduler sched_get_priority_min sched_get_priority_max
    rt_sigaction rt_sigprocmask rt_sigreturn rt_sigsuspend rt_sigtimedwait rt_sigpending
    sigaltstack restart_syscall pause alarm getitimer setitimer exit exit_group
    clock_gettime clock_getres clock_nanosleep nanosleep gettimeofday time times getrusage
    getpid gettid getppid getpgrp getuid geteuid getgid getegid getresuid getresgid getgroups
    getrlimit getrandom uname sysinfo
    close close_range read readv pread64 write writev pwrite64 lseek dup dup2 dup3
    stat lstat fstat newfstatat statx statfs fstatfs access faccessat faccessat2 fadvise64
    readlink readlinkat getdents getdents64 getcwd pipe pipe2 eventfd2 sendto recvfrom
    poll ppoll select pselect6 epoll_create1 epoll_ctl epoll_wait epoll_pwait
""".split()  # noqa: SIM905
_SHELL = """
    fork vfork execve wait4 waitid setpgid getpgid getsid getpriority setrlimit umask
    timer_create timer_settime timer_gettime timer_delete chdir fchdir creat mkdir mkdirat rmdir
    unlink unlinkat rename renameat renameat2 symlink symlinkat link linkat
    ftruncate fsync fdatasync flock sendfile copy_file_range
""".split()  # noqa: SIM905
# Landlock does not guard a file's metadata. Reporting success keeps cp, sed -i and touch working.
_IGNORED = """
    chmod fchmod fchmodat fchmodat2 chown fchown lchown fchownat utime utimes utimensat futimesat
    setxattr lsetxattr fsetxattr
""".split()  # noqa: SIM905
_UNSUPPORTED = ("getxattr", "lgetxattr", "fgetxattr", "listxattr", "llistxattr", "flistxattr")
_REFUSED = ("socket", "socketpair", "connect", "setsid", "ptrace", "unshare", "mount")
_SPAWNING = ("clone", "fork", "vfork")
_SIGNALLING = ("kill", "tkill", "tgkill")

_CLONE_THREAD = 0x00010000
_CLONE_PARENT_OR_NAMESPACES = 0x7E028000
_WORD = 0xFFFFFFFF
# Not F_SETOWN and its kin, which would have the kernel signal another process.
_FCNTL_COMMANDS = (*range(8), 1030)
_IOCTLS = (termios.TCGETS, termios.TIOCGWINSZ, termios.FIONREAD, termios.FIONBIO, termios.FIOCLEX)

SIGNAL_CALLS = frozenset(seccomp.resolve_syscall(seccomp.Arch.NATIVE, n) for n in _SIGNALLING)
_SECCOMP_CALL = seccomp.resolve_syscall(seccomp.Arch.NATIVE, "seccomp")


class Filters:
    """A policy gets threads only; with `shell`, also processes and the calls that change files."""

    def __init__(self, *, shell: bool, supervised: bool) -> None:
        self._allowlist = _allowlist(shell, supervised)
        self._consent = _consent() if supervised else b""

    def load_consent(self) -> int:
        """Make spawning and signalling wait for whoever holds the returned descriptor."""
        return kernel.load_filter(_SECCOMP_CALL, self._consent, listen=True)

    def load_allowlist(self) -> None:
        kernel.load_filter(_SECCOMP_CALL, self._allowlist)


def _allowlist(shell: bool, supervised: bool) -> bytes:
    # ENOSYS, so that libc falls back from calls such as clone3, whose flags a filter cannot see.
    rules = seccomp.SyscallFilter(seccomp.ERRNO(errno.ENOSYS))
    _add(rules, seccomp.ALLOW, _COMPUTE)
    _add(rules, seccomp.ERRNO(errno.EPERM), _REFUSED)
    _add(rules, seccomp.ERRNO(errno.EOPNOTSUPP), _UNSUPPORTED)
    _add(rules, seccomp.ALLOW if supervised else seccomp.ERRNO(errno.EPERM), _SIGNALLING)
    _add(rules, seccomp.ALLOW, ["prlimit64"], seccomp.Arg(0, seccomp.EQ, 0))
    for command in _FCNTL_COMMANDS:
        _add(rules, seccomp.ALLOW, ["fcntl"], _masked(1, _WORD, command))
    for request in (*_IOCTLS, termios.FIONCLEX):
        _add(rules, seccomp.ALLOW, ["ioctl"], _masked(1, _WORD, request))
    for name, flags in (("open", 1), ("openat", 2)):
        # Never O_TRUNC with O_RDONLY, which empties a file and which early Landlock misses.
        _add(rules, seccomp.ALLOW, [name], _masked(flags, os.O_TRUNC, 0))
        for mode in (os.O_WRONLY, os.O_RDWR):
            _add(rules, seccomp.ALLOW, [name], _masked(flags, os.O_ACCMODE, mode))
    needed = 0 if shell else _CLONE_THREAD
    _add(rules, seccomp.ALLOW, ["clone"], _masked(0, _CLONE_PARENT_OR_NAMESPACES | needed, needed))
    if shell:
        _add(rules, seccomp.ALLOW, _SHELL)
        _add(rules, seccomp.ERRNO(0), _IGNORED)
    return _compiled(rules)


def _consent() -> bytes:
    rules = seccomp.SyscallFilter(seccomp.ALLOW)
    _add(rules, seccomp.NOTIFY, (*_SPAWNING, *_SIGNALLING))
    return _compiled(rules)


def _masked(position: int, mask: int, value: int) -> seccomp.Arg:
    return seccomp.Arg(position, seccomp.MASKED_EQ, mask, value)


def _add(
    rules: seccomp.SyscallFilter, action: int, names: Iterable[str], *conditions: seccomp.Arg
) -> None:
    for name in names:
        # A call that this libseccomp or architecture does not know stays under the default.
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:
            rules.add_rule(action, name, *conditions)


def _compiled(rules: seccomp.SyscallFilter) -> bytes:
    with os.fdopen(os.memfd_create("filter"), "w+b") as file:
        rules.export_bpf(file)
        file.seek(0)
        return file.read()
