#include "compare/text.hpp"

#include <algorithm>
#include <array>
#include <cstdio>
#include <sstream>

namespace pipegpu::compare {

std::string painted(bool hasColour, const char* style, const std::string& text) {
  return hasColour ? std::string("\033[") + style + "m" + text + "\033[0m" : text;
}

std::string printed(const char* format, double value) {
  std::array<char, 64> text{};
  std::snprintf(text.data(), text.size(), format, value);
  return text.data();
}

std::string grouped(std::int64_t count) {
  std::string text = std::to_string(count);
  for (int i = static_cast<int>(text.size()) - 3; i > 0; i -= 3) text.insert(i, ",");
  return text;
}

std::string counted(std::int64_t count, const std::string& noun) {
  return grouped(count) + " " + noun + (count == 1 ? "" : "s");
}

std::string duration(double seconds) {
  if (seconds >= 1) return printed("%.2f s", seconds);
  return printed(seconds >= 0.01 ? "%.1f ms" : "%.3f ms", seconds * 1e3);
}

std::string paragraph(const std::string& label, const std::string& text) {
  constexpr std::size_t pageWidth = 96;
  std::string result;
  std::string line = label;
  std::istringstream words(text);
  for (std::string word; words >> word; line += word) {
    if (line.size() == label.size()) continue;
    if (line.size() + 1 + word.size() <= pageWidth) {
      line += ' ';
    } else {
      result += line + "\n";
      line.assign(label.size(), ' ');
    }
  }
  return result + line + "\n";
}

std::string tableLine(const std::vector<int>& widths, const std::vector<std::string>& cells) {
  std::string line = "  ";
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const int room = std::abs(widths[i]) - static_cast<int>(cells[i].size());
    const std::string padding(std::max(room, 1), ' ');
    line += widths[i] < 0 ? cells[i] + padding : padding + cells[i];
  }
  return line;
}

std::string csvLine(const std::vector<std::string>& fields) {
  std::string line;
  for (const std::string& field : fields) {
    const bool needsQuotes = field.find_first_of(",\"\r\n") != std::string::npos;
    if (needsQuotes) line += '"';
    for (const char c : field) line.append(c == '"' ? 2 : 1, c);
    line += needsQuotes ? "\"," : ",";
  }
  line.back() = '\n';
  return line;
}

}  // namespace pipegpu::compare
