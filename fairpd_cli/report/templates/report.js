// The input is stored once for each strip, and laid over each result from here.
for (const slider of document.querySelectorAll(".slider")) {
  const range = slider.querySelector("input");
  const before = slider.closest(".strip").querySelector(".input").cloneNode();
  before.className = "before";
  before.hidden = false;
  range.before(before);
  const move = () => slider.style.setProperty("--split", `${range.value}%`);
  range.addEventListener("input", move);
  move();
}
