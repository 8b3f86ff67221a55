//! The TypeScript text of the types that cross.

use std::collections::BTreeMap;

/// Named types, as they are met.
#[derive(Default)]
pub struct Declarations {
    /// For each name, the Rust module that defines it and its text.
    named: BTreeMap<&'static str, (&'static str, String)>,
}

fn comment(doc: &str) -> String {
    if doc.is_empty() { String::new() } else { format!("/** {doc} */\n") }
}

impl Declarations {
    /// Declares a type, unless that was done, and gives its name.
    pub fn define(
        &mut self,
        module: &'static str,
        name: &'static str,
        doc: &str,
        definition: impl FnOnce(&mut Self) -> String,
    ) -> String {
        if let Some((other, _)) = self.named.get(name) {
            assert_eq!(*other, module, "two types that cross to TypeScript are named {name}");
        } else {
            // It is entered first, since a definition may refer to itself.
            self.named.insert(name, (module, String::new()));
            let text = format!("{}export type {name} = {};\n", comment(doc), definition(self));
            self.named.insert(name, (module, text));
        }
        name.into()
    }

    pub fn text(&self) -> String {
        self.named.values().map(|(_, text)| text.as_str()).collect::<Vec<_>>().join("\n")
    }
}

pub struct Property<'a> {
    pub name: &'a str,
    pub doc: &'a str,
    pub is_optional: bool,
    pub kind: String,
}

pub fn object_type(properties: &[Property]) -> String {
    if properties.is_empty() {
        return "Record<string, never>".into();
    }
    let mut text = String::from("{\n");
    for Property { name, doc, is_optional, kind } in properties {
        let property = format!("{}{name}{}: {kind};", comment(doc), if *is_optional { "?" } else { "" });
        text.extend(property.lines().map(|line| format!("  {line}\n")));
    }
    text + "}"
}
