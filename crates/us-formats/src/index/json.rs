//! The index as JSON.
//!
//! The text holds the master key and `serde`'s type errors quote values. So the object is first
//! split into raw members, and each is then converted under an error of our own.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};
use std::str::FromStr;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use super::Index;
use crate::{HostKey, MetafileError, Mode, text};

const MAX_DEPTH: usize = 128;

/// The members that this crate has no use for, in their order and with their values as written.
#[derive(Clone, Default)]
pub(super) struct UnknownMembers(Vec<(String, Zeroizing<String>)>);

impl fmt::Debug for UnknownMembers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} members", self.0.len())
    }
}

impl Index {
    pub(crate) fn from_json(bytes: &[u8]) -> Result<(u32, Self), MetafileError> {
        match text::decode(bytes).map_err(MetafileError::IndexText)? {
            Cow::Borrowed(json) => Members::parse(json)?.into_index(),
            Cow::Owned(json) => Members::parse(&Zeroizing::new(json))?.into_index(),
        }
    }

    /// The bytes that Go would write, with any unknown members last.
    pub(crate) fn to_json(&self, version: u32) -> io::Result<Zeroizing<Vec<u8>>> {
        let mut key = Zeroizing::new([0; 64]);
        hex::encode_to_slice(self.key.expose(), &mut *key).expect("two digits to a byte");

        // Room for the worst case, since growing would leave a copy of the key behind.
        let unknown = self.unknown.0.iter();
        let unknown_bytes = unknown.map(|(name, value)| 6 * name.len() + value.len() + 4);
        let capacity = 256 + 75 * self.hosts.len() + unknown_bytes.sum::<usize>();
        let mut json = Zeroizing::new(Vec::with_capacity(capacity));

        let (filesize, mode, time) = (self.filesize, self.mode.bits(), self.mod_time);
        write!(json, r#"{{"Version":{version},"Filesize":{filesize},"#)?;
        write!(json, r#""Mode":{mode},"ModTime":"{time}","MasterKey":""#)?;
        json.extend_from_slice(&*key);
        write!(json, r#"","MinShards":{},"Hosts":["#, self.min_shards)?;
        for (row, host) in self.hosts.iter().enumerate() {
            let comma = if row == 0 { "" } else { "," };
            write!(json, r#"{comma}"{host}""#)?;
        }
        json.push(b']');
        for (name, value) in &self.unknown.0 {
            json.push(b',');
            serde_json::to_writer(&mut *json, name)?;
            write!(json, ":{}", value.as_str())?;
        }
        json.push(b'}');
        Ok(json)
    }
}

/// The members of an object that have not been taken yet.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Members<'a> {
    fn parse(json: &'a str) -> Result<Self, MetafileError> {
        let cause = if !json.trim_start().starts_with('{') {
            "it does not begin with `{`".to_owned()
        } else if nests_too_deeply(json) {
            format!("it nests more than {MAX_DEPTH} levels deep")
        } else {
            match serde_json::from_str(json) {
                Ok(members) => return Ok(members),
                Err(syntax) => syntax.to_string(),
            }
        };
        Err(MetafileError::IndexJson { cause })
    }

    fn into_index(mut self) -> Result<(u32, Index), MetafileError> {
        const U32: &str = "a whole number below 2^32";
        let version = self.take("Version", U32)?;
        if !matches!(version, 1 | 2) {
            return Err(MetafileError::UnsupportedVersion { found: version });
        }
        let key = self.take_parsed("MasterKey")?;
        let min_shards = self.take("MinShards", "a whole number from 1 to 256")?;
        let mut index = Index::new(key, min_shards, self.take_hosts()?)?;
        index.filesize = self.take("Filesize", "a whole number below 2^63")?;
        index.mode = Mode::from_bits(self.take("Mode", U32)?);
        index.mod_time = self.take_parsed("ModTime")?;
        let unknown = self.0.into_iter();
        let unknown = unknown.map(|(name, value)| (name, value.get().to_owned().into()));
        index.unknown = UnknownMembers(unknown.collect());
        Ok((version, index))
    }

    fn take<T: Deserialize<'a>>(
        &mut self,
        field: &'static str,
        expected: &str,
    ) -> Result<T, MetafileError> {
        let mut found = self.0.extract_if(.., |(name, _)| is_field(name, field));
        match (found.next(), found.next()) {
            (Some((_, value)), None) => serde_json::from_str(value.get())
                .map_err(|_| invalid(field, format_args!("expected {expected}"))),
            (Some(_), Some(_)) => Err(invalid(field, "it is given twice")),
            (None, _) => Err(invalid(field, "it is missing")),
        }
    }

    fn take_parsed<T>(&mut self, field: &'static str) -> Result<T, MetafileError>
    where
        T: FromStr<Err: fmt::Display>,
    {
        let text = Zeroizing::new(self.take::<String>(field, "a string")?);
        text.parse().map_err(|cause| invalid(field, cause))
    }

    fn take_hosts(&mut self) -> Result<Vec<HostKey>, MetafileError> {
        let hosts: Vec<String> = self.take("Hosts", "a list of strings")?;
        let parse = |(row, host): (usize, &String)| {
            host.parse().map_err(|cause| invalid("Hosts", format_args!("in row {row}, {cause}")))
        };
        hosts.iter().enumerate().map(parse).collect()
    }
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

fn invalid(field: &'static str, cause: impl fmt::Display) -> MetafileError {
    let cause = cause.to_string();
    MetafileError::IndexField { field, cause }
}

/// Compares as Go does, which also takes the long s and the Kelvin sign for ASCII letters.
/// Otherwise a member that we carry along as unknown could override a real one there.
fn is_field(name: &str, field: &str) -> bool {
    let fold = |letter: char| match letter {
        '\u{17F}' => 's',
        '\u{212A}' => 'k',
        _ => letter.to_ascii_lowercase(),
    };
    name.chars().map(fold).eq(field.chars().map(fold))
}

/// `serde_json` puts no bound on the depth of a raw value.
fn nests_too_deeply(json: &str) -> bool {
    let (mut depth, mut in_string) = (0_usize, false);
    let mut bytes = json.bytes();
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) if depth == MAX_DEPTH => return true,
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    false
}
