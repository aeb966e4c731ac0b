// The layout of both papers, after ReScience C. Results come in through numbers.json.
#let n = json("numbers.json")
#let accent = rgb("#9c1c1c")

#let paper(title: none, kind: none, abstract: none, body) = {
  set document(title: title, author: "The mtpt project", date: none)
  set text(font: "Libertinus Serif", size: 10.5pt, lang: "en", region: "gb")
  set page(
    paper: "a4",
    margin: (x: 2.3cm, top: 2.6cm, bottom: 2.3cm),
    numbering: "1",
    header: if n.at("notice", default: none) != none {
      align(center, text(fill: accent, weight: "bold", size: 9pt, n.notice))
    },
  )
  set par(justify: true)
  set heading(numbering: "1.1")
  show heading: set text(size: 12pt)
  show heading: set block(above: 1.4em, below: 0.8em)
  show link: set text(fill: accent)
  show raw: set text(size: 8.5pt)
  show figure.caption: it => align(left, text(size: 9pt, it))
  show figure.where(kind: table): set figure.caption(position: top)
  show figure.where(kind: table): set block(above: 1.3em, below: 1.3em)
  show table: set text(size: 8.5pt)
  show table: set par(justify: false)
  show table.cell.where(y: 0): strong
  set table(align: left, inset: 4pt, stroke: (_, y) => (bottom: if y == 0 { 0.7pt } else { 0.3pt + luma(75%) }))

  text(fill: accent, weight: "bold", kind)
  block(par(justify: false, text(size: 17pt, weight: "bold", title)))
  [The mtpt project]
  block(inset: (y: 8pt), stroke: (y: 0.6pt + accent), width: 100%, text(size: 10pt, abstract))
  body
}

// Symbols in text from a table become mathematics. The text itself is never evaluated.
#let symbols = (
  "h*": $h_*$, "ℓ": $ell$, "β": $beta$, "Δt": $Delta t$, "ρ_j": $rho_j$, "D_MT": $D_"MT"$, "N^−½": $N^(-1\/2)$,
  "√2": $sqrt(2)$, "√10": $sqrt(10)$, "√s": $sqrt(s)$, "h": $h$, "s": $s$, "N": $N$, "D": $D$, "A": $A$, "C": $C$,
)
#let mathy(text) = {
  if type(text) != str { return text }
  let done = 0
  let pattern = "(\\d+(?:\\.\\d+)?)e[-−]0*(\\d+)|h\\*|Δt|ρ_j|D_MT|N\\^−½|√(?:2|10|s)|[ℓβ]|'s|^A |\\. A |\\b[hsNDAC]\\b"
  for found in text.matches(regex(pattern)) {
    [#text.slice(done, found.start)]
    let (factor, power) = found.captures
    if power == none { [#symbols.at(found.text, default: found.text)] } else {
      if factor == "1" { $10^(-#power)$ } else { $#factor times 10^(-#power)$ }
    }
    done = found.end
  }
  [#text.slice(done)]
}

#let listing(columns, caption, header, rows, placement: none) = figure(
  table(columns: columns, table.header(..header), ..rows.flatten().map(mathy)),
  placement: placement,
  caption: caption,
)

#let plot(name, caption, width: 100%, placement: auto) = figure(
  image(name + ".pdf", width: width),
  caption: caption,
  placement: placement,
)

#let references(..entries) = {
  heading(numbering: none)[References]
  set text(size: 9pt)
  enum(numbering: "[1]", ..entries)
}

#let sinkhorn = [M. J. Schmidt, N. B. Engdahl, S. D. Pankavich and D. Bolster (2020). A mass-transfer
  particle-tracking method for simulating transport with discontinuous diffusion coefficients. _Advances in
  Water Resources_. We consulted its code, #link("https://github.com/mjs271/MTPT_discontD")[github.com/mjs271/MTPT_discontD].]

#let article = [G. Sole-Mari, M. J. Schmidt, S. D. Pankavich and D. A. Benson (2019). Numerical
  equivalence between SPH and probabilistic mass transfer methods for Lagrangian simulation of
  dispersion. _Advances in Water Resources_. #link("https://arxiv.org/abs/1812.09260")[arXiv:1812.09260].]
