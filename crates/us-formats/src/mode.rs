//! File modes.

const PERMISSION_BITS: u32 = 0o777;

/// Go's `os.FileMode`: Unix permissions in the low nine bits, and Go's own flags in the high ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mode(u32);

impl Mode {
    /// Takes a Go mode, flags included.
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// Takes the low nine bits of a Unix mode. Its other bits mean something else to Go.
    pub const fn from_permissions(unix_mode: u32) -> Self {
        Self(unix_mode & PERMISSION_BITS)
    }

    /// The Go mode, flags included.
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Read, write and execute for owner, group and others; never setuid, setgid or sticky.
    pub const fn permissions(self) -> u32 {
        self.0 & PERMISSION_BITS
    }
}
