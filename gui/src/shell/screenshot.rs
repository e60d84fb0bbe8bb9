//! A panel as PNG.

use std::sync::mpsc::{self, Receiver};

use egui::{ColorImage, Context};

use super::dock::Dock;
use crate::actions::PanelId;

/// Time for the menu that asked for a picture to fade.
const MENU_FADE_S: f64 = 0.4;

/// Takes a picture of one panel, over several frames.
#[derive(Default)]
pub(crate) enum Screenshot {
    #[default]
    Idle,
    Waiting {
        panel: PanelId,
        until_s: f64,
    },
    Capturing {
        panel: PanelId,
        picture: Receiver<Vec<u8>>,
    },
}

impl Screenshot {
    pub(crate) fn request(&mut self, ctx: &Context, panel: PanelId) {
        *self = Self::Waiting {
            panel,
            until_s: ctx.time() + MENU_FADE_S,
        };
    }

    /// The PNG, once it is ready.
    pub(crate) fn poll(&mut self, ctx: &Context, dock: &Dock) -> Option<(PanelId, Vec<u8>)> {
        match *self {
            Self::Idle => return None,
            Self::Waiting { until_s, .. } if ctx.time() < until_s => {}
            Self::Waiting { panel, .. } => {
                *self = Self::Idle;
                let rect = dock.rect(panel)?.intersect(ctx.content_rect());
                let (sender, picture) = mpsc::channel();
                let scale = ctx.pixels_per_point();
                ctx.request_screenshot(move |window| {
                    if let Ok(png) = encode(&window.region(&rect, Some(scale))) {
                        let _ = sender.send(png);
                    }
                });
                *self = Self::Capturing { panel, picture };
            }
            Self::Capturing { panel, ref picture } => match picture.try_recv() {
                Err(mpsc::TryRecvError::Empty) => {}
                outcome => {
                    *self = Self::Idle;
                    return Some((panel, outcome.ok()?));
                }
            },
        }
        ctx.request_repaint_after_secs(0.05);
        None
    }
}

fn encode(image: &ColorImage) -> Result<Vec<u8>, png::EncodingError> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, image.width() as u32, image.height() as u32);
    encoder.set_color(png::ColorType::Rgb);
    let octets: Vec<_> = image
        .pixels
        .iter()
        .flat_map(|p| [p.r(), p.g(), p.b()])
        .collect();
    encoder.write_header()?.write_image_data(&octets)?;
    Ok(file)
}
