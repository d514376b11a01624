//! Secrets on their way in and out: never through arguments, and only to private files.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;

use toml_edit::{DocumentMut, TomlError};
use us_renter::formats::text;
use zeroize::Zeroizing;

use crate::console::Console;
use crate::failure::{Failure, Outcome};

const LARGEST: u64 = 4 << 20;

pub fn random() -> io::Result<Zeroizing<[u8; 32]>> {
    let mut bytes = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(bytes)
}

/// A small text file, in any encoding and with any line ends.
pub fn read_text(path: &Path) -> Outcome<Zeroizing<String>> {
    File::open(path).and_then(decode).map_err(|error| Failure::at(path, error))
}

/// The parser's own message would quote the line, and so the secret.
pub fn read_toml(path: &Path) -> Outcome<DocumentMut> {
    let text = read_text(path)?;
    text.parse().map_err(|error: TomlError| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        Failure::at(path, format_args!("line {line} is not valid TOML"))
    })
}

/// One line from a terminal, or all of a pipe.
pub fn ask(console: &Console, prompt: &str) -> Outcome<Zeroizing<String>> {
    let mut line = Zeroizing::new(String::with_capacity(1024));
    let read = if io::stdin().is_terminal() {
        console.say(prompt);
        io::stdin().read_line(&mut line).map(|_| line)
    } else {
        decode(io::stdin())
    };
    read.map_err(|error| Failure::Message(format!("standard input: {error}")))
}

fn decode(source: impl Read) -> io::Result<Zeroizing<String>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(16 << 10));
    if source.take(LARGEST + 1).read_to_end(&mut bytes)? as u64 > LARGEST {
        return Err(io::Error::other("it has over 4 MiB, which is far too much"));
    }
    let text =
        Zeroizing::new(text::decode(&bytes).map_err(io::Error::other)?.replace("\r\n", "\n"));
    Ok(Zeroizing::new(text.replace('\r', "\n")))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Saves a file atomically and durably, readable by its owner alone.
pub fn save(path: &Path, content: &str, overwrite: bool) -> Outcome {
    let save = || -> io::Result<()> {
        std::fs::create_dir_all(folder_of(path))?;
        let mut draft = tempfile::NamedTempFile::new_in(folder_of(path))?;
        draft.write_all(content.as_bytes()).and_then(|()| draft.as_file().sync_all())?;
        if overwrite { draft.persist(path) } else { draft.persist_noclobber(path) }?;
        if cfg!(unix) { File::open(folder_of(path))?.sync_all() } else { Ok(()) }
    };
    save().map_err(|error| Failure::at(path, error))
}
