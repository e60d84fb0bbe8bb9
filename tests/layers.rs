//! Imports point one way. A crate's `lib.rs` lists its modules in paragraphs, from the top layer
//! down, and a module may name only those of later paragraphs. So there can be no cycle either.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// Each module's layer, from 0 at the top.
fn layers(lib: &str) -> BTreeMap<String, usize> {
    let mut layers = BTreeMap::new();
    for (layer, paragraph) in lib.split("\n\n").enumerate() {
        for line in paragraph.lines() {
            if let [.., "mod", name] = line.split(' ').collect::<Vec<_>>()[..]
                && let Some(name) = name.strip_suffix(';')
            {
                layers.insert(name.into(), layer);
            }
        }
    }
    layers
}

/// Adds the first name of every path that goes through the crate's root. The code is `depth`
/// modules below that root.
fn root_names(code: TokenStream, depth: usize, names: &mut Vec<String>) {
    let tokens: Vec<_> = code.into_iter().collect();
    let is = |i: usize, text: &str| match tokens.get(i) {
        Some(TokenTree::Group(_)) | None => false,
        Some(token) => token.to_string() == text,
    };
    let starts = |i: usize, word: &str| is(i, word) && is(i + 1, ":") && is(i + 2, ":");
    let mut i = 0;
    while let Some(token) = tokens.get(i) {
        let supers = (0..).take_while(|n| starts(i + 3 * n, "super")).count();
        let is_root = starts(i, "crate") || supers == depth;
        if is_root {
            i += 3 * supers.max(1);
            names.extend(first_names(&tokens[i]));
        } else if let TokenTree::Group(group) = token {
            let is_module = group.delimiter() == Delimiter::Brace && i >= 2 && is(i - 2, "mod");
            root_names(group.stream(), depth + usize::from(is_module), names);
        }
        i += 1;
    }
}

/// `a` and `c` of `{a::b, c}`.
fn first_names(token: &TokenTree) -> Vec<String> {
    let TokenTree::Group(group) = token else {
        return vec![token.to_string()];
    };
    let tokens: Vec<_> = group.stream().into_iter().collect();
    let items = tokens.split(|token| token.to_string() == ",");
    items.flat_map(<[_]>::first).flat_map(first_names).collect()
}

/// Without the modules that are only tests, which may drive the layers above them.
fn without_tests(code: &str) -> &str {
    let inline = code.find("\n#[cfg(test)]\nmod tests {");
    &code[..inline.unwrap_or(code.len())]
}

/// What is wrong with a file, whose `path` starts in `src`.
fn faults(layers: &BTreeMap<String, usize>, path: &Path, code: &str) -> Vec<String> {
    let module = path.with_extension("");
    let parts: Vec<_> = module.iter().filter(|part| *part != "mod").collect();
    let own = parts[0].to_str().unwrap();
    let mut names = Vec::new();
    root_names(
        without_tests(code).parse().unwrap(),
        parts.len(),
        &mut names,
    );
    let fault = |name: &String| match layers.get(name) {
        Some(layer) if name == own || *layer > layers[own] => None,
        Some(_) => Some(format!(
            "{} uses `{name}`, which is not below it",
            path.display()
        )),
        None => Some(format!(
            "{} takes `{name}` from the root, not from its layer",
            path.display()
        )),
    };
    names.iter().filter_map(fault).collect()
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let all = paths.flat_map(|path| {
        if path.is_dir() {
            sources(&path)
        } else {
            vec![path]
        }
    });
    all.filter(|path| path.extension().is_some_and(|it| it == "rs"))
        .collect()
}

#[test]
fn no_module_uses_one_that_is_beside_or_above_it() {
    let mut found = Vec::new();
    for name in ["testbed", "study", "gui"] {
        let src = Path::new(env!("CARGO_MANIFEST_DIR")).join(name).join("src");
        let layers = layers(&fs::read_to_string(src.join("lib.rs")).unwrap());
        for file in sources(&src)
            .iter()
            .filter(|file| **file != src.join("lib.rs"))
        {
            let code = fs::read_to_string(file).unwrap();
            let faults = faults(&layers, file.strip_prefix(&src).unwrap(), &code);
            found.extend(faults.iter().map(|fault| format!("{name}/src/{fault}")));
        }
    }
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

#[test]
fn every_way_of_reaching_upward_is_caught() {
    let layers = layers("pub mod top;\n\nmod left;\npub(crate) mod right;\n\nmod low;\n");
    for (path, code, count) in [
        (
            "left.rs",
            "use crate::low::A; use crate::left::B; pub(crate) fn f() {}",
            0,
        ),
        (
            "left.rs",
            "// crate::top\nconst A: &str = \"crate::top\";",
            0,
        ),
        ("left.rs", "mod inner { use super::top; }", 0),
        ("left/a.rs", "use super::top;", 0),
        ("left.rs", "use crate::top::A;", 1),
        ("left.rs", "use crate::right::A;", 1),
        ("left.rs", "use crate::{low::{A, B}, top, right::C,};", 2),
        ("left.rs", "use crate::ReExported; use crate::*;", 2),
        ("left.rs", "fn f() { println!(\"{}\", crate::top::A) }", 1),
        ("left/mod.rs", "use super::top::A;", 1),
        ("left/a.rs", "use super::super::top::A;", 1),
        ("left.rs", "mod inner { use super::super::top::A; }", 1),
    ] {
        let faults = faults(&layers, Path::new(path), code);
        assert_eq!(faults.len(), count, "{code}: {faults:?}");
    }
}
