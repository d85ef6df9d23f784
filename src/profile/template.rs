//! Expands `[repeat]` and stacks a point's keys over those it inherits.

use std::collections::HashMap;
use std::rc::Rc;

use super::definition::POINT_KEYS;
use crate::model::{check_name, nearest};
use crate::toml::{Field, Table};

/// The largest built-in profile has about 330.
const MAX_POINTS: usize = 5000;
const MAX_ITEMS: usize = 10 * MAX_POINTS;
/// For all points' keys together, once the repeats are written out. That leaves 3 kB for each.
const MAX_WEIGHT: usize = 16 << 20;
/// An item may hold placeholders itself, so a text could otherwise grow with each that is filled in.
const MAX_TEXT_BYTES: usize = 1024;

/// One point before its keys are read.
pub(super) struct Draft<'a> {
    pub(super) name: String,
    /// The weakest first: the file's `[defaults]`, the definition, then changes to it.
    layers: Vec<Rc<Table<'a>>>,
    /// Those of the definition, which place the point.
    pub(super) bindings: Vec<Binding<'a>>,
    /// Those of later changes, which may name the point through other lists.
    later_bindings: Vec<Binding<'a>>,
}

/// The item that one `{placeholder}` stands for.
#[derive(Clone)]
pub(super) struct Binding<'a> {
    pub(super) repeat: &'a str,
    item: Rc<str>,
    /// The item's position in its list, or the offset that its table gives.
    pub(super) position: i64,
    pub(super) is_offset: bool,
}

impl<'a> Draft<'a> {
    /// The strongest layer that has `key`, else the strongest of all.
    pub(super) fn layer(&self, key: &str) -> &Table<'a> {
        let found = self.layers.iter().rfind(|layer| layer.get(key).is_some());
        found.unwrap_or(&self.layers[self.layers.len() - 1])
    }

    pub(super) fn get(&self, key: &str) -> Option<Field<'a>> {
        self.layer(key).get(key)
    }

    pub(super) fn flag(&self, key: &str) -> Option<bool> {
        self.get(key)?.flag()
    }

    pub(super) fn text(&self, key: &str) -> Option<String> {
        self.fill(&self.get(key)?)
    }

    pub(super) fn error<T>(&self, key: &str, message: impl std::fmt::Display) -> Option<T> {
        self.layer(key).report(key, message);
        None
    }

    /// The field's text, with its placeholders replaced as in this point's name.
    pub(super) fn fill(&self, field: &Field<'_>) -> Option<String> {
        fill(
            field.text()?,
            self.bindings.iter().chain(&self.later_bindings),
            field,
        )
    }

    pub(super) fn is_hopeless(&self) -> bool {
        self.layers.iter().any(|layer| layer.field().is_hopeless())
    }
}

fn fill<'a>(
    text: &str,
    bindings: impl IntoIterator<Item = &'a Binding<'a>>,
    field: &Field<'_>,
) -> Option<String> {
    let mut text = text.to_string();
    for binding in bindings {
        let placeholder = format!("{{{}}}", binding.repeat);
        let added = text.matches(&placeholder).count() * binding.item.len();
        if added > 0 && text.len() + added > MAX_TEXT_BYTES {
            return field.error(format!(
                "with its placeholders filled in, it passes the limit of {MAX_TEXT_BYTES} bytes"
            ));
        }
        text = text.replace(&placeholder, &binding.item);
    }
    Some(text)
}

/// The points of `files`, a profile and the profiles that extend it in turn.
pub(super) fn expand<'a>(files: &[Table<'a>]) -> Vec<Draft<'a>> {
    let lists = files.iter().filter_map(|file| file.get("repeat"));
    let (mut repeats, mut count) = (HashMap::new(), 0);
    for (name, list) in lists.flat_map(|lists| lists.entries()) {
        let items = items(name, &list);
        count += items.len();
        if count > MAX_ITEMS {
            list.report(format!(
                "[repeat] has more than the limit of {MAX_ITEMS} items"
            ));
            return Vec::new();
        }
        repeats.insert(name, items);
    }
    let mut drafts: Vec<Option<Draft<'a>>> = Vec::new();
    // Each name's place, and the file that last defined it in full.
    let mut places: HashMap<String, (usize, usize)> = HashMap::new();
    let (mut work, mut weight) = (0, 0_usize);
    for (depth, file) in files.iter().enumerate() {
        let defaults = file
            .get("defaults")
            .and_then(|d| d.table(POINT_KEYS))
            .map(Rc::new);
        for (template, field) in file.get("point").map_or_else(Vec::new, |p| p.entries()) {
            let layer = field.table(POINT_KEYS).map(Rc::new);
            let Some((layer, combinations)) = layer.zip(combinations(template, &field, &repeats))
            else {
                continue;
            };
            work += combinations.len();
            if work > MAX_POINTS {
                field.report(format!(
                    "the profile has more than the limit of {MAX_POINTS} points"
                ));
                return Vec::new();
            }
            let tables = defaults.iter().chain([&layer]);
            let each = template.len() + tables.map(|table| table.field().weight()).sum::<usize>();
            weight = weight.saturating_add(each.saturating_mul(combinations.len()));
            if weight > MAX_WEIGHT {
                let limit = MAX_WEIGHT >> 20;
                field.report(format!(
                    "its repeats take the profile past the limit of {limit} MiB"
                ));
                return Vec::new();
            }
            let complete = layer.get("address").or(layer.get("sum")).is_some();
            for bindings in combinations {
                let Some(name) = fill(template, &bindings, &field) else {
                    break;
                };
                field.check(check_point_name(&name));
                let new = || Draft {
                    name: name.clone(),
                    layers: defaults.iter().cloned().chain([layer.clone()]).collect(),
                    bindings: bindings.clone(),
                    later_bindings: Vec::new(),
                };
                match places.get_mut(&name) {
                    Some((place, _)) if layer.flag("remove") == Some(true) => drafts[*place] = None,
                    Some((_, defined)) if complete && *defined == depth => {
                        field.report(format!("{name} is defined twice"));
                    }
                    Some((place, defined)) if complete => {
                        (drafts[*place], *defined) = (Some(new()), depth);
                    }
                    Some((place, _)) => {
                        if let Some(draft) = &mut drafts[*place] {
                            draft.layers.push(layer.clone());
                            draft.later_bindings.extend(bindings);
                        }
                    }
                    None => {
                        drafts.push(Some(new()));
                        places.insert(name, (drafts.len() - 1, depth));
                    }
                }
            }
        }
    }
    drafts.into_iter().flatten().collect()
}

fn check_point_name(name: &str) -> Result<(), String> {
    if ["availability", "state", "modbus_errors", "response_time"].contains(&name) {
        return Err(format!(
            "the bridge uses the name {name} itself; choose another"
        ));
    }
    check_name(name)
}

/// A list of names, a count (`20` is 1 to 20), or a table of names with their address offsets.
fn items<'a>(repeat: &'a str, field: &Field<'a>) -> Vec<Binding<'a>> {
    let binding = |item: String, position, is_offset| Binding {
        repeat,
        item: item.into(),
        position,
        is_offset,
    };
    if field.is_table() {
        let entries = field.entries().into_iter();
        entries
            .filter_map(|(item, at)| Some(binding(item.into(), at.integer(0..=0xFFFF)?, true)))
            .collect()
    } else if field.is_list() {
        let names = field.list().into_iter().filter_map(|item| item.text());
        names
            .zip(0..)
            .map(|(item, at)| binding(item.into(), at, false))
            .collect()
    } else {
        let count = field.integer(1..=MAX_POINTS as i64).unwrap_or(0);
        (0..count)
            .map(|at| binding((at + 1).to_string(), at, false))
            .collect()
    }
}

fn combinations<'a>(
    template: &str,
    field: &Field<'a>,
    repeats: &HashMap<&'a str, Vec<Binding<'a>>>,
) -> Option<Vec<Vec<Binding<'a>>>> {
    let mut combinations = vec![Vec::new()];
    if template.matches('{').count() > 4 {
        return field.error("a name has at most 4 placeholders");
    }
    for (repeat, _) in template
        .split('{')
        .skip(1)
        .filter_map(|rest| rest.split_once('}'))
    {
        let Some(items) = repeats.get(repeat) else {
            let hint = nearest(repeat, repeats.keys().copied());
            return field.error(format!("[repeat] has no list named {repeat}{hint}"));
        };
        if combinations.len() * items.len() > MAX_POINTS {
            return field.error(format!(
                "it makes more than the limit of {MAX_POINTS} points"
            ));
        }
        let extend = |bindings: &Vec<Binding<'a>>| {
            let with = |item: &Binding<'a>| bindings.iter().chain([item]).cloned().collect();
            items.iter().map(with).collect::<Vec<_>>()
        };
        combinations = combinations.iter().flat_map(extend).collect();
    }
    Some(combinations)
}
