//! Standard output, for lines, tables and JSON that must arrive whole or fail the command.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};

use hbackup_proto_core::show;
use serde_json::Value;

use hbackup_os_core::{Context, Error};

/// When the reader has gone, as `head` does, the process ends quietly with the status of `SIGPIPE`.
pub struct Report {
    out: BufWriter<Stdout>,
    items: usize,
    outlives_reader: bool,
}

impl Default for Report {
    fn default() -> Report {
        let out = BufWriter::with_capacity(64 << 10, io::stdout());
        Report {
            out,
            items: 0,
            outlives_reader: false,
        }
    }
}

impl Report {
    /// One that goes on without its reader, since the exit code must say how the work went.
    pub fn of_work_done() -> Report {
        Report {
            outlives_reader: true,
            ..Report::default()
        }
    }

    fn write(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
        match write(&mut self.out) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.outlives_reader => {
                Ok(())
            }
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                std::process::exit(128 + libc::SIGPIPE)
            }
            written => written.doing("write to", "standard output"),
        }
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.write(|out| out.write_all(bytes))
    }

    pub fn line(&mut self, line: impl Display) -> Result<(), Error> {
        self.write(|out| writeln!(out, "{line}"))
    }

    /// Nothing if there are no rows. The columns named in `right` are right-aligned.
    pub fn table(
        &mut self,
        header: &[&str],
        rows: impl Iterator<Item = Vec<String>>,
        right: &[usize],
    ) -> Result<(), Error> {
        let header = header.iter().map(|&title| title.to_owned()).collect();
        let rows: Vec<_> = [header].into_iter().chain(rows).collect();
        let lines = if rows.len() > 1 {
            show::table(&rows, right)
        } else {
            Vec::new()
        };
        lines.iter().try_for_each(|line| self.line(line))
    }

    /// The next element of a JSON array, which `end_array` closes.
    pub fn item(&mut self, item: impl Into<Value>) -> Result<(), Error> {
        self.items += 1;
        let before = if self.items == 1 { "[" } else { "," };
        self.write(|out| write!(out, "{before}\n{}", json(&item.into())))
    }

    pub fn end_array(&mut self) -> Result<(), Error> {
        self.line(if self.items == 0 { "[]" } else { "\n]" })
    }

    /// Starts an object with the fields of `head`, and then the array `key`, which `item` fills.
    pub fn open_object(&mut self, head: &Value, key: &str) -> Result<(), Error> {
        let head = json(head);
        let unclosed = head.strip_suffix('}').expect("it is an object");
        self.write(|out| write!(out, "{unclosed},{}:", Value::from(key)))
    }

    pub fn end_object(&mut self) -> Result<(), Error> {
        self.end_array()?;
        self.line("}")
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.write(|out| out.flush())
    }
}

/// JSON in which the control characters that JSON allows are escaped too.
pub fn json(value: &Value) -> String {
    let text = value.to_string();
    if !text.contains(char::is_control) {
        return text;
    }
    let escape = |c: char| {
        if c.is_control() {
            format!("\\u{:04x}", c as u32)
        } else {
            c.into()
        }
    };
    text.chars().map(escape).collect()
}
