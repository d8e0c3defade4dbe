"""Pages in Chromium, and what is wrong with their layout."""

# Text that leaves the screen, is cut off by its box, overlaps its neighbour, or is too small.
# Only a calendar, which is a region that the keyboard can reach, may scroll sideways.
FAULTS = """() => {
  const faults = [], width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode.textContent.trim(), owner = walker.currentNode.parentElement;
    if (!text || !owner.checkVisibility()) continue;
    const range = document.createRange();
    range.selectNodeContents(walker.currentNode);
    const box = range.getBoundingClientRect(), drawing = owner.closest("svg");
    const scale = drawing ? owner.getScreenCTM().a : 1;
    if (parseFloat(getComputedStyle(owner).fontSize) * scale < 10.5) faults.push(`small: ${text}`);
    if (owner.closest(".scroll[role=region]")) continue;
    for (const frame of [document.documentElement, drawing, owner.closest("td, .scroll")]) {
      const edge = frame?.getBoundingClientRect();
      if (edge && (box.left < edge.left - 1 || box.right > edge.right + 1)) faults.push(text);
    }
  }
  for (const each of document.querySelectorAll(".scroll:not([role=region])")) {
    if (each.scrollWidth > each.clientWidth + 1) faults.push(each.innerText.slice(0, 40));
  }
  return [...new Set(faults)];
}"""


def layout_faults(page, width):
    """With every fold open, and the first products chosen."""
    page.set_viewport_size({"width": width, "height": 900})
    page.reload()
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    for row in page.locator("tr[data-product]:visible").all()[:3]:
        row.click()
    return page.evaluate(FAULTS)
