//! Files that a link alone finds, verifies and decodes: linkfiles, and the skyfiles that they became.

mod finder;
mod linkfile;
mod open;
mod share;
mod skyfile;
#[cfg(test)]
mod tests;
mod tree;
mod walker;

pub use open::SharedFile;
pub use share::ShareOptions;
