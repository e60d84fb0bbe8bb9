//! Colours, for light and dark. No state is told by colour alone.

use egui::{Color32, Context, Theme, Ui};

const fn rgb(hex: u32) -> Color32 {
    Color32::from_rgb((hex >> 16) as u8, (hex >> 8) as u8, hex as u8)
}

pub(crate) struct Palette {
    pub(crate) background: Color32,
    pub(crate) grid: Color32,
    pub(crate) text: Color32,
    pub(crate) faint: Color32,
    pub(crate) accent: Color32,
    pub(crate) good: Color32,
    pub(crate) weak: Color32,
    pub(crate) bad: Color32,
    pub(crate) update: Color32,
    series: [Color32; 8],
    /// From a link that barely works to a strong one.
    levels: [Color32; 4],
}

const DARK: Palette = Palette {
    background: rgb(0x11151b),
    grid: rgb(0x232a34),
    text: rgb(0xdde3ea),
    faint: rgb(0x929caa),
    accent: rgb(0x5cb3ff),
    good: rgb(0x4fd193),
    weak: rgb(0xf5b93f),
    bad: rgb(0xff6f69),
    update: rgb(0xd08bff),
    series: [
        rgb(0x5cb3ff),
        rgb(0xf08fc4),
        rgb(0x4fd1c5),
        rgb(0xc5d86d),
        rgb(0xa79bff),
        rgb(0xffa36b),
        rgb(0xb9c4d0),
        rgb(0xc99f7a),
    ],
    levels: [rgb(0xf07f45), rgb(0xe6cf4f), rgb(0x5fd08a), rgb(0x45c3d6)],
};

const LIGHT: Palette = Palette {
    background: rgb(0xffffff),
    grid: rgb(0xe6e9ee),
    text: rgb(0x1b222c),
    faint: rgb(0x5f6977),
    accent: rgb(0x0b67c2),
    good: rgb(0x12804b),
    weak: rgb(0xa86800),
    bad: rgb(0xc92a2a),
    update: rgb(0x8a35c9),
    series: [
        rgb(0x0b67c2),
        rgb(0xc2397f),
        rgb(0x0b8a80),
        rgb(0x6f8200),
        rgb(0x6250d6),
        rgb(0xcf5b12),
        rgb(0x55616f),
        rgb(0x8a5a2e),
    ],
    levels: [rgb(0xd9540f), rgb(0xb89a00), rgb(0x259a56), rgb(0x0b84a0)],
};

impl Palette {
    pub(crate) fn of(ui: &Ui) -> &'static Self {
        if ui.visuals().dark_mode {
            &DARK
        } else {
            &LIGHT
        }
    }

    pub(crate) fn series(&self, index: usize) -> Color32 {
        self.series[index % self.series.len()]
    }

    /// `strength` runs from 0 to 1.
    pub(crate) fn level(&self, strength: f32) -> Color32 {
        ramp(&self.levels, strength)
    }
}

/// The waterfall's colour, from 0 for noise to 1 for the strongest signal. It brightens throughout.
pub(crate) fn heat(strength: f32) -> Color32 {
    const STOPS: [Color32; 5] = [
        rgb(0x070b1e),
        rgb(0x27348b),
        rgb(0x1f9a9a),
        rgb(0xb5d943),
        rgb(0xfffbd0),
    ];
    ramp(&STOPS, strength)
}

fn ramp(stops: &[Color32], place: f32) -> Color32 {
    let place = place.clamp(0.0, 1.0) * (stops.len() - 1) as f32;
    let below = (place as usize).min(stops.len() - 2);
    stops[below].lerp_to_gamma(stops[below + 1], place - below as f32)
}

pub(crate) fn install(ctx: &Context) {
    // Only the monospace font has arrows and plot markers.
    let mut fonts = egui::FontDefinitions::default();
    let monospace = fonts.families[&egui::FontFamily::Monospace].clone();
    let proportional = fonts.families.entry(egui::FontFamily::Proportional);
    proportional
        .or_default()
        .extend(monospace.into_iter().take(1));
    ctx.set_fonts(fonts);
    for (theme, palette, panel) in [
        (Theme::Dark, &DARK, rgb(0x1a1f27)),
        (Theme::Light, &LIGHT, rgb(0xf4f5f7)),
    ] {
        ctx.style_mut_of(theme, |style| {
            style.interaction.selectable_labels = false;
            style.spacing.scroll = egui::style::ScrollStyle::thin();
            let visuals = &mut style.visuals;
            (visuals.panel_fill, visuals.window_fill) = (panel, panel);
            visuals.extreme_bg_color = palette.background;
            visuals.weak_text_color = Some(palette.faint);
            visuals.error_fg_color = palette.bad;
            let text = palette.text.lerp_to_gamma(palette.faint, 0.3);
            visuals.widgets.noninteractive.fg_stroke.color = text;
            visuals.widgets.inactive.fg_stroke.color = text;
        });
    }
}
