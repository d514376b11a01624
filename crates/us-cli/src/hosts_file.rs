//! The TOML list of hosts. Changing it keeps the user's comments and order.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, TableLike, value};
use us_renter::formats::text;
use us_renter::{DirectoryHost, Host, HostKey};

use crate::failure::{Failure, Outcome};

const VERSION: i64 = 1;
const LARGEST: u64 = 4 << 20;

/// A host as the list describes it.
pub struct Listed {
    pub key: HostKey,
    pub directory: PathBuf,
}

impl Listed {
    pub fn connect(&self) -> Arc<dyn Host> {
        Arc::new(DirectoryHost::new(self.key, &self.directory))
    }

    /// The directory hosts in `folder`, with new ones made until there are `at_least`.
    pub fn in_folder(folder: &Path, at_least: usize) -> Outcome<Vec<Self>> {
        let find = || -> io::Result<Vec<DirectoryHost>> {
            let mut hosts = DirectoryHost::discover(folder)?;
            while hosts.len() < at_least {
                let mut bytes = [0; 32];
                getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
                let key = HostKey::from_bytes(bytes);
                hosts.push(DirectoryHost::create(key, folder.join(key.to_hex()))?);
            }
            Ok(hosts)
        };
        Ok(find().map_err(|error| Failure::at(folder, error))?.iter().map(Self::from).collect())
    }
}

impl From<&DirectoryHost> for Listed {
    fn from(host: &DirectoryHost) -> Self {
        Self { key: host.key(), directory: host.path().to_owned() }
    }
}

pub struct HostsFile {
    path: PathBuf,
    document: DocumentMut,
}

impl HostsFile {
    pub fn read(path: &Path) -> Outcome<Self> {
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes));
        if read.map_err(|error| Failure::at(path, error))? as u64 > LARGEST {
            return Err(Failure::at(path, "over 4 MiB, which no list of hosts is"));
        }
        let text = text::decode(&bytes).map_err(|error| Failure::at(path, error))?;
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let document = text.parse().map_err(|error| Failure::at(path, error))?;
        Ok(Self { path: path.to_owned(), document })
    }

    /// Reads the file or begins one, lets `change` at it, and replaces it atomically.
    pub fn edit<T>(path: &Path, change: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        let real_path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        // Where folders can be locked, two editors take turns.
        let _turn =
            File::open(folder_of(&real_path)).and_then(|folder| folder.lock().map(|()| folder));
        let mut file = if path.exists() {
            Self::read(path)?
        } else {
            let mut document = DocumentMut::new();
            document["version"] = value(VERSION);
            Self { path: path.to_owned(), document }
        };
        let result = change(&mut file)?;
        let save = || -> io::Result<()> {
            let mut draft = tempfile::NamedTempFile::new_in(folder_of(&real_path))?;
            draft.write_all(file.document.to_string().as_bytes())?;
            draft.as_file().sync_all()?;
            Ok(draft.persist(&real_path).map(drop)?)
        };
        save().map_err(|error| Failure::at(path, error))?;
        Ok(result)
    }

    pub fn hosts(&self) -> Outcome<Vec<Listed>> {
        self.parse().map_err(|cause| Failure::at(&self.path, cause))
    }

    pub fn add(&mut self, host: &Listed) -> Outcome {
        if self.hosts()?.iter().any(|listed| listed.key == host.key) {
            return Err(Failure::Message(format!("host {} is listed already", host.key)));
        }
        let mut table = Table::new();
        table["key"] = value(host.key.to_string());
        table["directory"] = value(self.portable(&host.directory)?);
        self.change_tables(|tables| tables.push(table));
        Ok(())
    }

    /// Removes the host at this position of [`HostsFile::hosts`].
    pub fn remove(&mut self, position: usize) {
        self.change_tables(|tables| drop(tables.remove(position)));
    }

    fn change_tables(&mut self, change: impl FnOnce(&mut ArrayOfTables)) {
        let names = self.document.iter().map(|(name, _)| name);
        let name = names.into_iter().find(|name| name.trim().eq_ignore_ascii_case("host"));
        let name = name.unwrap_or("host").to_owned();
        let item = &mut self.document[&name];
        let mut tables = std::mem::take(item).into_array_of_tables().unwrap_or_default();
        change(&mut tables);
        *item = Item::ArrayOfTables(tables);
    }

    /// A path below the file's folder is written relative to it, so that both can move together.
    fn portable(&self, path: &Path) -> Outcome<String> {
        let absolute =
            |path: &Path| std::path::absolute(path).map_err(|error| Failure::at(path, error));
        let (path, folder) = (absolute(path)?, absolute(folder_of(&self.path))?);
        let short = path.strip_prefix(folder).unwrap_or(&path).to_str().map(str::to_owned);
        short.ok_or_else(|| Failure::at(&path, "the hosts file can hold only paths in UTF-8"))
    }

    fn parse(&self) -> Result<Vec<Listed>, String> {
        let top = Fields(self.document.as_table());
        if top.get("version")?.is_some_and(|version| version.as_integer() != Some(VERSION)) {
            return Err(format!("this program reads only `version = {VERSION}`"));
        }
        top.allow_only(&["version", "host"])?;
        let tables = match top.get("host")? {
            Some(item) if item.as_array().is_none_or(|array| !array.is_empty()) => item
                .clone()
                .into_array_of_tables()
                .map_err(|_| "each host must begin with [[host]]")?,
            _ => ArrayOfTables::new(),
        };
        let host = |(index, table)| {
            self.parse_host(&Fields(table)).map_err(|cause| format!("host {}: {cause}", index + 1))
        };
        tables.iter().map(|table| table as &dyn TableLike).enumerate().map(host).collect()
    }

    fn parse_host(&self, fields: &Fields<'_>) -> Result<Listed, String> {
        fields.allow_only(&["key", "directory"])?;
        let directory =
            folder_of(&self.path).join(fields.text("directory")?.ok_or("`directory` is missing")?);
        let key = match fields.text("key")? {
            Some(key) => key.parse().map_err(|error| format!("`key`: {error}"))?,
            None => key_in_name(&directory).ok_or("`key` is missing")?,
        };
        Ok(Listed { key, directory })
    }
}

/// The key of a folder that is named by one.
pub fn key_in_name(directory: &Path) -> Option<HostKey> {
    directory.file_name()?.to_str()?.parse().ok()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A table whose keys match in any letter case.
struct Fields<'a>(&'a dyn TableLike);

impl<'a> Fields<'a> {
    fn allow_only(&self, known: &[&str]) -> Result<(), String> {
        let is_known =
            |name: &str| known.iter().any(|known| name.trim().eq_ignore_ascii_case(known));
        match self.0.iter().find(|(name, _)| !is_known(name)) {
            Some((name, _)) => {
                Err(format!("unknown key {name:?}; the keys here are {}", known.join(", ")))
            }
            None => Ok(()),
        }
    }

    fn get(&self, wanted: &str) -> Result<Option<&'a Item>, String> {
        let mut found = self.0.iter().filter(|(name, _)| name.trim().eq_ignore_ascii_case(wanted));
        match (found.next(), found.next()) {
            (Some((first, _)), Some((second, _))) => {
                Err(format!("{first:?} and {second:?} are the same key"))
            }
            (first, _) => Ok(first.map(|(_, item)| item)),
        }
    }

    fn text(&self, wanted: &str) -> Result<Option<&'a str>, String> {
        let text = |item: &'a Item| {
            item.as_str().map(str::trim).ok_or(format!("`{wanted}` must be in quotes"))
        };
        self.get(wanted)?.map(text).transpose()
    }
}
