// Numbers, paragraphs and lines of tables, as the reports print them.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace pipegpu::compare {

inline constexpr const char *bold = "1", *faint = "2", *red = "31", *green = "32";

std::string painted(bool hasColour, const char* style, const std::string& text);
std::string printed(const char* format, double value);
std::string grouped(std::int64_t count);
std::string counted(std::int64_t count, const std::string& noun);
std::string duration(double seconds);
// Breaks at spaces; later lines are indented as far as the label reaches.
std::string paragraph(const std::string& label, const std::string& text);
// A cell of negative width is flush left.
std::string tableLine(const std::vector<int>& widths, const std::vector<std::string>& cells);
std::string csvLine(const std::vector<std::string>& fields);

}  // namespace pipegpu::compare
